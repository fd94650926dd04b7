/** Someone whom Kubernetes can authorise. */
export interface User {
  username: string;
  uid?: string | undefined;
  groups?: string[] | undefined;
  extra?: Record<string, string[]> | undefined;
}

/** Something to do, in RBAC's terms. */
export interface Permission {
  verb: string;
  /** A plural, with its subresource if any: `logs/entries`. */
  resource: string;
  /** Left out, it asks about every object of the resource. */
  name?: string | undefined;
  /** Left out, the namespace at hand. Empty, the whole cluster. */
  namespace?: string | undefined;
  /** Left out, `tutti.dev`. */
  group?: string | undefined;
}

/** The namespace of a ServiceAccount. People have none. */
export function homeNamespace({ username }: User): string | undefined {
  return /^system:serviceaccount:([^:]+):/.exec(username)?.[1];
}

/** Words a refusal as Kubernetes does, so that it says which RBAC rule is missing. */
export function describeRefusal({ username }: User, permission: Permission): string {
  const { verb, resource, name, namespace, group = "tutti.dev" } = permission;
  const object = name ? ` named "${name}"` : "";
  const scope = namespace ? `in the namespace "${namespace}"` : "at the cluster scope";
  return `${username} may not ${verb} ${resource}${object} in the API group "${group}" ${scope}`;
}
