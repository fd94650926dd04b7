// The only process that touches a Weka mount, or the client's file in /proc: either can block for ever.
import { opendir, readFile, statfs } from "node:fs/promises";
import { serveParent } from "../serve-parent.ts";

export interface WekaRequest {
  op: "probe" | "read";
  path: string;
}

function unless(code: string): (error: NodeJS.ErrnoException) => undefined {
  return (error) => {
    if (error.code !== code) throw error;
  };
}

async function probe(path: string): Promise<void> {
  await statfs(path);
  // A filesystem that refuses us has still answered.
  const directory = await opendir(path, { bufferSize: 1 }).catch(unless("EACCES"));
  await directory?.read();
  await directory?.close();
}

await serveParent<WekaRequest>(({ op, path }) =>
  op === "probe" ? probe(path) : readFile(path, "utf8").catch(unless("ENOENT")),
);
