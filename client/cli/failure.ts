import { getSystemErrorMap } from "node:util";
import { hasStatus } from "../../backends/kube/errors.ts";
import { messageOf } from "../../core/lib/errors.ts";

const NO_SUCH_KIND = /page not found|could not find the requested resource/;

/** What a command prints when it fails. It may quote other people, whose control characters could rewrite the terminal. */
export function describeFailure(error: unknown): string {
  return inWords(error).replace(/[^\P{Cc}\n]+/gu, " ");
}

function inWords(error: unknown): string {
  if (hasStatus(error, 401))
    return "the cluster does not accept your kubeconfig's credentials: log in to it again";
  if (hasStatus(error, 404) && NO_SUCH_KIND.test(error.message))
    return "this cluster does not have that kind: is Tutti installed? `tutti doctor` can say";
  if (hasStatus(error, 500) && /failed calling webhook "[\w.]+\.tutti\.dev"/.test(error.message))
    return `Tutti's operator is not answering, and \`tutti doctor\` can say why: ${error.message}`;
  const { path, errno = 0 }: Partial<NodeJS.ErrnoException> = error instanceof Error ? error : {};
  const [, cause] = getSystemErrorMap().get(errno) ?? [];
  return path && cause ? `${path}: ${cause}` : messageOf(error);
}
