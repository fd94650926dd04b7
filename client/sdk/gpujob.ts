import { type JobAnswer, jobAnswer } from "../../core/gpujob/api.ts";
import type { Connection } from "./connection.ts";
import { path } from "./transport.ts";

/** The scheduler's answers about GpuJobs. The jobs themselves are Kubernetes objects. */
export class Jobs {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Where a job runs, or what it waits for. */
  explain(name: string): Promise<JobAnswer> {
    const { transport, namespace } = this.#connection;
    return transport.json(jobAnswer, {
      method: "GET",
      path: path`/v1/namespaces/${namespace}/gpujobs/${name}/explain`,
    });
  }

  /** What would happen if this GpuJob were applied now. It changes nothing. */
  plan(manifest: object): Promise<JobAnswer> {
    const { transport, namespace } = this.#connection;
    return transport.json(jobAnswer, {
      method: "POST",
      path: path`/v1/namespaces/${namespace}/gpujobs/plan`,
      body: manifest,
    });
  }
}
