import { dirname, join } from "node:path";
import { type RunOptions, type RunResult, run, tryRun } from "./process/run.ts";
import { findTool } from "./tools/find.ts";

/** The real kubectl, pointed at one cluster. */
export class Kubectl {
  readonly kubeconfig: string;
  readonly #namespace: string | undefined;

  constructor(kubeconfig: string, namespace?: string) {
    this.kubeconfig = kubeconfig;
    this.#namespace = namespace;
  }

  /** Returns what kubectl printed. Throws what it complained of, if it fails. */
  async run(args: string[], options?: RunOptions): Promise<string> {
    return run(await findTool("kubectl"), this.#withDefaults(args), this.#isolated(options));
  }

  async tryRun(args: string[], options?: RunOptions): Promise<RunResult> {
    return tryRun(await findTool("kubectl"), this.#withDefaults(args), this.#isolated(options));
  }

  /** Applies objects, or YAML text. */
  apply(...manifests: (object | string)[]): Promise<string> {
    const documents = manifests.map((item) => (typeof item === "string" ? item : JSON.stringify(item)));
    return this.run(["apply", "--filename=-"], { input: `---\n${documents.join("\n---\n")}` });
  }

  #withDefaults(args: string[]): string[] {
    return this.#namespace ? [`--namespace=${this.#namespace}`, ...args] : args;
  }

  /** Keeps kubectl out of ~/.kube. */
  #isolated(options: RunOptions = {}): RunOptions {
    const cache = join(dirname(this.kubeconfig), "kubectl-cache");
    return {
      ...options,
      env: { KUBECONFIG: this.kubeconfig, KUBECACHEDIR: cache, KUBERC: "off", ...options.env },
    };
  }
}
