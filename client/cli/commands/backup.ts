import { readFile, writeFile } from "node:fs/promises";
import type { Command } from "commander";
import { parseArchive } from "../backup/archive.ts";
import { restore } from "../backup/restore.ts";
import { save } from "../backup/save.ts";
import { operatorNamespace } from "../doctor/operator.ts";
import { type GlobalOptions, withKube } from "../kube.ts";
import { plain } from "../output.ts";

export function register(program: Command): void {
  const backup = program
    .command("backup")
    .description("save and restore Tutti's objects and keys; docs/cluster/backup.md also covers its volumes");

  backup
    .command("save <file>")
    .description("write every object with its status, and Tutti's Secrets, to a new file")
    .action(async (file: string, _options: object, command: Command) => {
      const { namespace } = command.optsWithGlobals<GlobalOptions>();
      const archive = await withKube(command, async (kube) =>
        save(kube, await operatorNamespace(kube, namespace)),
      );
      await writeFile(file, `${JSON.stringify(archive, null, 1)}\n`, {
        flag: "wx",
        mode: 0o600,
        flush: true,
      }).catch((error: NodeJS.ErrnoException) => {
        throw error.code === "EEXIST"
          ? new Error(`${file} exists, and a backup never replaces a file`)
          : error;
      });
      const count = Object.values(archive.objects).flat().length;
      console.log(
        `Saved ${count} objects and ${archive.secrets.length} Secrets. Keep ${file} as you would a private key.`,
      );
    });

  backup
    .command("restore <file>")
    .description("make the objects and Secrets that the cluster lacks, while Tutti is not installed")
    .action(async (file: string, _options: object, command: Command) => {
      const { namespace } = command.optsWithGlobals<GlobalOptions>();
      const archive = parseArchive(await readFile(file, "utf8"));
      const { created, kept, failures } = await withKube(command, async (kube) =>
        restore(kube, archive, await operatorNamespace(kube, namespace)),
      );
      console.log(`Created ${created} objects; ${kept} were there already.`);
      for (const failure of failures) console.error(plain(failure));
      if (failures.length > 0)
        throw new Error(`${failures.length} could not be restored; mend that and run this again`);
    });
}
