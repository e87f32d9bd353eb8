// Finds the name that a mistyped one was probably meant to be.

/** Longer names are compared by their start, which bounds the work. */
const COMPARED_LENGTH = 100;

/** Returns the name that is the fewest edits away, or undefined if there are no names. */
export function nearestName(typed: string, names: Iterable<string>): string | undefined {
  let nearest: string | undefined;
  let fewest = Infinity;
  for (const name of names) {
    const edits = editDistance(typed, name);
    if (edits < fewest) [nearest, fewest] = [name, edits];
  }
  return nearest;
}

/** Like `nearestName`, but only if at most a quarter of the name, or one character, differs. */
export function likelyName(typed: string, names: Iterable<string>): string | undefined {
  const editsMax = Math.max(1, Math.floor(typed.length / 4));
  const alike = [...names].filter((name) => Math.abs(name.length - typed.length) <= editsMax);
  const nearest = nearestName(typed, alike);
  return nearest !== undefined && editDistance(typed, nearest) <= editsMax ? nearest : undefined;
}

/** An edit inserts, deletes or replaces a character, or swaps two neighbours. Case is ignored. */
function editDistance(first: string, second: string): number {
  const [a, b] = [first, second].map((name) => name.slice(0, COMPARED_LENGTH).toLowerCase());

  // `rows[i][j]` is the distance between the first i characters of a and the first j of b.
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const replaced = rows[i - 1][j - 1] + Number(a[i - 1] !== b[j - 1]);
      const isSwap = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const swapped = isSwap ? rows[i - 2][j - 2] + 1 : Infinity;
      row.push(Math.min(rows[i - 1][j] + 1, row[j - 1] + 1, replaced, swapped));
    }
    rows.push(row);
  }
  return rows[a.length][b.length];
}
