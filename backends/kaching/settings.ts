import { z } from "zod";

const authority = z.strictObject({
  name: z.string().min(1),
  url: z.url({ protocol: /^https?$/ }),
  clusterId: z.string().min(1),
  /** The licence's Secret, mounted. */
  licenseIdFile: z.string().min(1),
  caFile: z.string().min(1).optional(),
  /** Those whose Leases may use it; `*` is all. */
  namespaces: z.array(z.string()),
});

/** The `licenseAuthorities` section of the operator's configuration. */
export const authoritiesSettings = z
  .array(authority)
  .refine((all) => new Set(all.map(({ name }) => name)).size === all.length, "names must differ")
  .default([]);

export type AuthoritySettings = z.infer<typeof authority>;

export function serves({ namespaces }: AuthoritySettings, namespace: string): boolean {
  return namespaces.includes(namespace) || namespaces.includes("*");
}

/** The same words whether the authority is unknown or is another namespace's. */
export function notOffered(authority: string, namespace: string): string {
  return `no licence authority named ${authority} is offered to namespace ${namespace}; a cluster administrator lists them in the chart's licenseAuthorities`;
}
