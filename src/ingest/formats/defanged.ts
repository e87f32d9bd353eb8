// Reports write `192[.]0[.]2[.]1`, so that nobody follows an address by mistake.

const DEFANGED = /^[ \t]*[\da-f.:]*(?:\[[.:]\][\da-f.:]*){1,8}(?![\w[-])/gim;

/** Restores the address with which each line begins. Domains and other text stay as they are. */
export function refang(text: string): string {
  return text.replace(DEFANGED, (given) => {
    const bare = given.replace(/[[\]]/g, "");
    return /^\s*\d+(\.\d+){3}$|:.*:/.test(bare) ? bare : given;
  });
}

/** The same for a block. Nearly all have no bracket, which is quick to see. */
export function refangBlock(block: Buffer): Buffer {
  const isDefanged = block.includes("[") && (block.includes("[.]") || block.includes("[:]"));
  return isDefanged ? Buffer.from(refang(block.toString())) : block;
}
