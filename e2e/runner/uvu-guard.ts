// What test files get when they import uvu. uvu itself loses a failure whose error it cannot format, such as one whose
// `details` is an object, and any error in a `before` hook.
import { inspect } from "node:util";
import * as uvu from "uvu";
import { messageOf } from "../../core/lib/errors.ts";
import { Unavailable } from "../../sandbox/tools/unavailable.ts";
import { reportSkip } from "./uvu-skips.ts";

type Handler = uvu.Callback<uvu.Context>;

/** Suites with tests that no `run()` has followed, which uvu would leave out without a word. */
export const unqueued = new Set<uvu.Test>();

function isPrintable(error: unknown): error is Error {
  return error instanceof Error && (!("details" in error) || typeof (error.details || "") === "string");
}

function withPrintableFailure(handler: Handler): Handler {
  return async (context) => {
    try {
      await handler(context);
    } catch (error) {
      if (!isPrintable(error)) throw Object.assign(new Error(inspect(error, { depth: 4 })), { stack: "\n" });
      // uvu prints no cause, and "fetch failed" alone says nothing.
      const cause = error.cause === undefined ? "" : messageOf(error.cause);
      if (!error.message.includes(cause))
        Object.defineProperty(error, "message", { value: `${error.message}: ${cause}` });
      throw error;
    }
  };
}

function skippedIfUnavailable(test: string, handler: Handler): Handler {
  return async (context) => {
    try {
      await handler(context);
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      reportSkip({ test, reason: error.message });
    }
  };
}

function withLoggedFailure(hook: Handler): Handler {
  return async (context) => {
    try {
      await hook(context);
    } catch (error) {
      console.log(`A hook failed: ${inspect(error, { depth: 4 })}`);
      throw error;
    }
  };
}

function guarded(inner: uvu.Test): uvu.Test {
  const before = Object.assign((hook: Handler) => inner.before(withLoggedFailure(hook)), {
    each: (hook: Handler) => inner.before.each(withPrintableFailure(hook)),
  });
  const after = Object.assign((hook: Handler) => inner.after(hook), {
    each: (hook: Handler) => inner.after.each(withLoggedFailure(hook)),
  });
  const declare = (name: string, handler: Handler): void => {
    unqueued.add(inner);
    inner(name, withPrintableFailure(skippedIfUnavailable(name, handler)));
  };
  return Object.assign(declare, {
    only: (name: string, handler: Handler) => inner.only(name, withPrintableFailure(handler)),
    skip: inner.skip,
    run: () => {
      unqueued.delete(inner);
      inner.run();
    },
    before,
    after,
  });
}

export const test = guarded(uvu.test);

export function suite(title?: string, context?: uvu.Context): uvu.Test {
  return guarded(uvu.suite(title, context));
}
