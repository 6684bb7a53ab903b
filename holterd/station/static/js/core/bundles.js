// Which of the chosen files belong together as one recording.

const SIGNAL_FILE = /\.(dat|atr|qrs|hd|xws)$/i; // means nothing without its header
const isHeader = ({ name }) => /\.hea$/i.test(name);
const stem = (name) => name.replace(/\.[^.]*$/, "");

/** The files that a WFDB header names: its signal files, or the headers of its segments. */
async function namedIn(header) {
  const text = await header.slice(0, 2 ** 20).text();
  const lines = text.split(/[\r\n]+/).filter((line) => line.trim() && !line.startsWith("#"));
  const [record, ...names] = lines.map((line) => line.trim().split(/\s+/)[0]);
  const suffix = /\/\d+$/.test(record) ? ".hea" : "";
  return [...new Set(names)].filter((name) => name !== "~").map((name) => name.split("/").at(-1) + suffix);
}

/** Resolves to {main, files, missing} for each recording. `missing` names the files that it still lacks. */
export async function bundles(files) {
  const headers = await Promise.all(files.filter(isHeader).map(async (file) => [file, await namedIn(file)]));
  const named = new Map(headers);
  const find = (name) => files.find((file) => file.name.toLowerCase() === name.toLowerCase());
  const all = files.map((main) => {
    const [own, missing] = [new Set([main]), []];
    for (const file of own) {
      for (const name of named.get(file) ?? []) {
        if (find(name)) own.add(find(name));
        else missing.push(name);
      }
    }
    const beside = isHeader(main)
      ? files.filter(({ name }) => SIGNAL_FILE.test(name) && stem(name) === stem(main.name))
      : [];
    if (SIGNAL_FILE.test(main.name)) missing.push(`${stem(main.name)}.hea`);
    return { main, files: [...new Set([...own, ...beside])], missing };
  });
  const holds = (other, bundle) => other.files.includes(bundle.main) && !bundle.files.includes(other.main);
  return all.filter((bundle) => !all.some((other) => holds(other, bundle)));
}
