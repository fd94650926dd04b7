import type { Surface } from "./shape.ts";

/**
 * The metrics that a source file names. Most exist only in an operator with a cluster, so the source is read. A name
 * such as `tutti_gpu_${name}` stands for each word in the file that comes just before a help text.
 */
export function surfaceOfMetrics(source: string): Surface {
  if (!source.includes('"prom-client"')) return {};
  const code = source.replace(/^\s*(\/\/|\/?\*).*$/gm, "");
  const words = code.match(/(?<=")(?!tutti_)[a-z_]+(?=",\s*"[A-Z0-9])/g) ?? [];
  const composed = [...code.matchAll(/`(tutti_\w*)\$\{\w+\}(\w*)`/g)].flatMap(([, start, end]) =>
    words.map((word) => `${start}${word}${end}`),
  );
  const names = [...(code.match(/(?<=")tutti_\w+(?=")/g) ?? []), ...composed];
  return Object.fromEntries(names.map((name) => [`metric ${name}`, {}]));
}
