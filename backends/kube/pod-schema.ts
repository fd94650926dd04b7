import {
  type FieldProblem,
  openApiDocument,
  type Shape,
  shapeOf,
  shapeProblems,
} from "../../core/kube/field-shapes.ts";
import type { KubeClient } from "./client.ts";

const MAX_PROBLEMS = 20;
const TRUSTED_MS = 10 * 60_000;

/** What this very cluster takes for a pod's spec, so that no field of a newer Kubernetes is refused. */
export class PodSchema {
  readonly #kube: KubeClient;
  #shape: Promise<Shape> | undefined;
  #fetchedAt = 0;

  constructor(kube: KubeClient) {
    this.#kube = kube;
  }

  /** Unknown fields and wrong types in a pod's spec. For a sound one, it calls the API server only the first time. */
  async problems(podSpec: unknown, path: string): Promise<FieldProblem[]> {
    const check = (shape: Shape): FieldProblem[] =>
      shapeProblems(shape, podSpec, path).take(MAX_PROBLEMS).toArray();
    const problems = check(await this.load());
    if (problems.length === 0 || performance.now() - this.#fetchedAt < TRUSTED_MS) return problems;
    // The cluster may have been upgraded since.
    this.#shape = undefined;
    return check(await this.load());
  }

  load(): Promise<Shape> {
    this.#shape ??= this.#fetch().catch((error: unknown) => {
      this.#shape = undefined;
      throw error;
    });
    return this.#shape;
  }

  async #fetch(): Promise<Shape> {
    this.#fetchedAt = performance.now();
    const document = await this.#kube.call(openApiDocument, {
      method: "GET",
      path: "/openapi/v3/apis/batch/v1",
    });
    // Jobs embed a pod's spec, and their document is a fraction of the size of the core group's.
    return shapeOf(document, "io.k8s.api.core.v1.PodSpec");
  }
}
