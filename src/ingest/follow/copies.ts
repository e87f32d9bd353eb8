// Tells how much of a new file has been read already, under another name. Lines with no time of
// their own would become fresh if they were read again.
import { basename } from "node:path";
import type { FollowedFile } from "./followed-file.js";
import { type ReadPosition, digestAt, endOfLines, fits, readAt } from "./read-position.js";

/** Unrelated files can share a first line or two. So much in common is no accident. */
const CONVINCING_BYTES = 256;

/** Where to go on in a file, if it begins as another does. */
export function knownPartOf(
  file: FollowedFile,
  open: readonly FollowedFile[],
  former: readonly ReadPosition[],
): ReadPosition | undefined {
  const { descriptor, path, size, writtenAt } = file;
  const others = open.filter((other) => other !== file);
  // What takes the place of a file, under the same name, is new even if it begins alike.
  const marks = [...former, ...others.map((other) => other.position)].filter(
    ({ origin }) => origin !== path,
  );
  const isNamedAfter = ({ origin }: ReadPosition): boolean =>
    basename(path).startsWith(basename(origin));

  // Packing hides the content, but keeps the time of the last write.
  const packed = marks.find(
    (mark) => isNamedAfter(mark) && Math.abs((mark.wholeAt ?? NaN) - writtenAt) < 1,
  );
  if (packed && /\.(gz|zst)$/.test(path)) return { ...packed, offset: size };

  const known = marks.filter((mark) => mark.offset <= size && fits(mark, descriptor));

  // The original may have been read beyond the end of the copy.
  const end = endOfLines(descriptor, size);
  const digest = readAt(descriptor, end - 1, 1).includes("\n")
    ? digestAt(descriptor, end)
    : undefined;
  for (const { position, descriptor: original } of others) {
    const isWithin =
      position.origin !== path && position.offset > end && digestAt(original, end) === digest;
    if (isWithin) known.push({ ...position, offset: end });
  }

  return known
    .filter((mark) => mark.offset >= CONVINCING_BYTES || isNamedAfter(mark))
    .sort((a, b) => b.offset - a.offset)
    .at(0);
}
