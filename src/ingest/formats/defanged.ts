// Restores defanged addresses such as `192[.]0[.]2[.]1`, which threat reports write so that nobody
// follows one by mistake.

const DEFANGED = /^[ \t]*[\da-f.:]*(?:\[[.:]\][\da-f.:]*){1,8}(?![\w[-])/gim;

/** Restores the address with which each line begins. Domains and other text stay as they are. */
export function refang(text: string): string {
  return text.replace(DEFANGED, (given) => {
    const bare = given.replace(/[[\]]/g, "");
    return /^\s*\d+(\.\d+){3}$|:.*:/.test(bare) ? bare : given;
  });
}

/** Applies `refang` to a block, after a quick check that skips the many blocks with no brackets. */
export function refangBlock(block: Buffer): Buffer {
  const isDefanged = block.includes("[") && (block.includes("[.]") || block.includes("[:]"));
  return isDefanged ? Buffer.from(refang(block.toString())) : block;
}
