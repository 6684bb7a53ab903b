// Timers and listeners that end with a view. Each takes the view's AbortSignal.

export function everyFrame(signal, callback) {
  const frame = (now) => {
    if (signal.aborted) return;
    requestAnimationFrame(frame);
    callback(now);
  };
  requestAnimationFrame(frame);
}

/** Runs the task again `ms` after each run has ended, so that slow answers never pile up. */
export function every(signal, ms, task) {
  const run = async () => {
    if (signal.aborted) return;
    try {
      await task();
    } finally {
      setTimeout(run, ms);
    }
  };
  setTimeout(run, ms);
}

/** Wraps an async task: calls made while it runs fold into one more run. */
export function coalesced(task) {
  let running = null;
  let again = false;
  const run = async () => {
    try {
      do {
        again = false;
        await task();
      } while (again);
    } finally {
      running = null;
    }
  };
  return () => {
    again = true;
    return (running ??= run());
  };
}
