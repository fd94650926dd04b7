import { z } from "zod";
import type { GpuJobSpec } from "../../../crds/schemas/gpujob.ts";
import { digest } from "../id.ts";

const list = z.array(z.unknown()).catch([]);
const program = z.object({
  image: z.string().catch(""),
  command: list,
  args: list,
  env: z.array(z.looseObject({ name: z.string() })).catch([]),
  envFrom: list,
});
const programs = z.array(program).catch([]);

/**
 * Equal for jobs with the same images, commands, environment and shape, whatever they are called.
 * Records keep it, so what goes in must not change.
 */
export function fingerprintOf({ workers, gpusPerWorker, gpu = {}, template }: GpuJobSpec): string {
  const containers = [template.spec.initContainers, template.spec.containers].map((group) =>
    programs.parse(group).map(({ image, command, args, env, envFrom }) => ({
      image,
      command: [...command, ...args],
      // Their order does not count, and of two with one name the later wins.
      env: Object.fromEntries(env.map(({ name, value, valueFrom }) => [name, valueFrom ?? value ?? ""])),
      envFrom,
    })),
  );
  return `v1:${digest({ workers, gpusPerWorker, gpu, containers })}`;
}
