export type ContentProblem =
  "invalid" | "too-large" | "full" | "not-adopted" | "no-namespace" | "busy" | "damaged";

/** Why the content store refused, or failed. */
export class ContentError extends Error {
  override readonly name = "ContentError";
  readonly problem: ContentProblem;

  constructor(problem: ContentProblem, message: string) {
    super(message);
    this.problem = problem;
  }
}
