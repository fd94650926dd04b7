import { createReadStream } from "node:fs";

/** The bytes of a file, or of standard input for `-`. It stops reading, with this complaint, once there are too many. */
export async function readAtMost(file: string, limit: number, complaint: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of file === "-" ? process.stdin : createReadStream(file)) {
    bytes += chunk.length;
    if (bytes > limit) throw new Error(complaint);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
