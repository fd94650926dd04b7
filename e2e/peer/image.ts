import { join } from "node:path";
import { build } from "esbuild";
import type { KubeletTestCluster } from "../support/kubelets.ts";
import { scratchDir } from "../support/scratch.ts";

/** Loads an image of greeter.ts and the SDK on every node, and gives a Peer's template that runs it. */
export async function loadGreeter(cluster: KubeletTestCluster): Promise<object> {
  const app = scratchDir();
  await build({
    entryPoints: [join(import.meta.dirname, "greeter.ts")],
    outfile: join(app, "greeter.mjs"),
    bundle: true,
    platform: "node",
    format: "esm",
    banner: { js: 'const require = process.getBuiltinModule("module").createRequire(import.meta.url);' },
    logLevel: "error",
  });
  const image = "example.com/greeter:1";
  await cluster.loadImage({ name: image, base: ["node"], files: { "/app": app }, user: "65532:65532" });
  return { spec: { containers: [{ name: "main", image, command: ["node", "/app/greeter.mjs"] }] } };
}
