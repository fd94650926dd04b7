import type { JSX } from "preact";
import { signIn, signOut, throughRelay } from "../lib/credential.ts";
import { Heading, submitted } from "./basics.tsx";
import { Failure } from "./states.tsx";

function offer(event: SubmitEvent): void {
  // A token that was copied from a terminal may have been wrapped.
  const token = (submitted(event).token ?? "").replace(/^Bearer |\s/gi, "");
  if (/^[\x21-\x7e]+$/.test(token)) signIn(token);
  else signOut("That is not a token.");
}

export function SignIn({ problem }: { problem: string | undefined }): JSX.Element {
  return (
    <main class="sign-in card">
      <img src="icon.svg" alt="" width="40" height="40" />
      <Heading title="Sign in" />
      <Failure error={problem} />
      {throughRelay ? (
        <p>
          Open the newest link that <code>tutti console</code> printed, or run it again.
        </p>
      ) : (
        <form class="stack" onSubmit={offer}>
          <label>
            Kubernetes bearer token
            <input name="token" type="password" autocomplete="off" required />
          </label>
          <button type="submit" class="primary">
            Sign in
          </button>
          <p class="muted">
            The token stays in this tab, and you see what it may see. With a kubeconfig,{" "}
            <code>tutti console</code> needs none.
          </p>
        </form>
      )}
    </main>
  );
}
