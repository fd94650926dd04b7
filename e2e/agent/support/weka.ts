import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { requireNamespaces } from "../../../sandbox/kubelets/requirements.ts";
import { Server } from "../../../sandbox/process/server.ts";
import { Unavailable } from "../../../sandbox/tools/unavailable.ts";
import { scratchDir } from "../../support/scratch.ts";
import { compile } from "./compile.ts";

export const WEKA_FS_TYPE = "fuse.wekafs";
export const canMountFuse = process.getuid?.() === 0 && existsSync("/dev/fuse");

export interface StandInWeka {
  /** The folder whose files the mount shows. */
  contents: string;
  server: Server;
  hang(): void;
  recover(): void;
}

/** Mounts a filesystem at `path`, which must exist. `enter` is the command that leads into the mount namespace. */
export async function mountWeka(name: string, path: string, enter: string[]): Promise<StandInWeka> {
  await requireNamespaces("Stand-in Weka mounts");
  if (!canMountFuse) throw new Unavailable("Stand-in Weka mounts need /dev/fuse: modprobe fuse");
  const dir = scratchDir();
  const [contents, hangFile, logFile] = [join(dir, "contents"), join(dir, "hang"), join(dir, "weka.log")];
  mkdirSync(contents);
  const [command = "", ...args] = [
    ...enter,
    await compile("weka-stand-in"),
    `10.0.0.5/${name}`,
    contents,
    path,
    hangFile,
  ];
  const isReady = (): boolean => readFileSync(logFile, "utf8").includes("mounted");
  const server = new Server({ name: `weka-${name}`, command, args, logFile, isReady });
  await server.start();
  return { contents, server, hang: () => writeFileSync(hangFile, ""), recover: () => rmSync(hangFile) };
}
