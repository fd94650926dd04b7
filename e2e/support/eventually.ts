import { Assertion } from "uvu/assert";
import { until, type WaitOptions } from "../../sandbox/wait.ts";

export { until };

/** Runs `check` until it neither throws nor returns false, and returns what it then gave. */
export async function eventually<T>(check: () => T | Promise<T>, options?: WaitOptions): Promise<T> {
  const source = check.toString().replaceAll(/\s+/g, " ").slice(0, 200);
  const probe = async (): Promise<{ value: T } | false> => {
    try {
      const value = await check();
      return value !== false && { value };
    } catch (error) {
      // uvu keeps the difference between actual and expected apart from the message.
      if (error instanceof Assertion && error.details) error.message += `\n${error.details}`;
      throw error;
    }
  };
  return (await until(source, probe, options)).value;
}

/** The message with which a promise fails. Throws if it succeeds. */
export async function failureOf(promise: Promise<unknown>): Promise<string> {
  let value: unknown;
  try {
    value = await promise;
  } catch (error) {
    return error instanceof Error ? error.message : String(error);
  }
  throw new Error(`Expected a failure, but got ${JSON.stringify(value)}`);
}
