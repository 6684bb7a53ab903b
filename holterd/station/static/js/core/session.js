// Who is signed in at this screen.

import { remove } from "./api.js";

/** The fields of GET /api/session, and whether the station is `unreachable` before the feed has begun. */
export const session = { signed_in: null, unreachable: false };

/** This screen was watching, and has been signed out without anyone asking for it. */
export const isUnwatched = () => session.signed_in === false && sessionStorage.getItem("watching") !== null;

/** A session outlasts the engine, so the wish to end it is kept until the station has heard of it. */
export function signOut() {
  sessionStorage.clear(); // with the drafts of notes
  localStorage.setItem("leaving", "yes");
  return true;
}

export const isLeaving = () => localStorage.getItem("leaving") !== null;

export async function finishSignOut() {
  const answer = await remove("session");
  localStorage.removeItem("leaving");
  return answer;
}
