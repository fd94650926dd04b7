import { adjust, route } from "./route.ts";
import { Store } from "./store.ts";

const KEY = "tutti.token";

export interface Credential {
  token?: string | undefined;
  /** Why the last one was given up. */
  problem?: string | undefined;
}

/**
 * A Kubernetes token is kept for this tab alone. That of `tutti console` is shared by all tabs, so that links open:
 * it is good only on this machine, and only while the command runs.
 */
export const credential = new Store<Credential>({
  token: sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY) ?? undefined,
});
addEventListener(
  "storage",
  ({ key, newValue }) => key === KEY && credential.set({ token: newValue ?? undefined }),
);

/** The gateway speaks only HTTPS. */
export const throughRelay =
  location.protocol === "http:" && ["127.0.0.1", "localhost"].includes(location.hostname);

export function signIn(token: string): void {
  (throughRelay ? localStorage : sessionStorage).setItem(KEY, token);
  credential.set({ token });
}

export function signOut(problem?: string): void {
  sessionStorage.removeItem(KEY);
  localStorage.removeItem(KEY);
  credential.set({ problem });
}

/** Trades the one-time token in a link from `tutti console`, and takes it out of the address. */
export async function redeemTicket(): Promise<void> {
  const { ticket } = route.value.query;
  if (!ticket) return;
  adjust({ ticket: undefined });
  try {
    const reply = await fetch("sign-in", {
      method: "POST",
      headers: { authorization: `Bearer ${ticket}` },
      signal: AbortSignal.timeout(10_000),
    });
    if (reply.ok) return signIn((await reply.json()).token);
    if (!credential.value.token) signOut("That link has been used already.");
  } catch {
    signOut("`tutti console` does not answer.");
  }
}
