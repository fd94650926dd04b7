import { pause } from "../../backends/clock/pause.ts";
import { userOf } from "../../core/peer/identity.ts";
import { addressOfSecret, CREDENTIAL_PREFIX, hasHash } from "../../core/peer/joining.ts";
import { CREDENTIAL_ANNOTATION } from "../../crds/schemas/peer.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import type { Authenticator } from "../http/identity/callers.ts";

/** A Peer that another replica has just made is not in this one's cache yet. */
const LOOKS = 10;
const LOOK_EVERY_MS = 100;

/** Knows joined peers. The hash is on the Peer, so the credential dies with it, and a stranger causes no API call. */
export function peerCredentials(directory: PeerDirectory): Authenticator {
  return {
    prefix: CREDENTIAL_PREFIX,
    async identify(credential) {
      const address = addressOfSecret(CREDENTIAL_PREFIX, credential);
      for (let look = 0; address && look < LOOKS; look++) {
        const peer = directory.find(address.namespace, address.name);
        const hash = peer?.metadata.annotations?.[CREDENTIAL_ANNOTATION];
        if (peer && hasHash(credential, hash)) return { ...userOf(peer), via: "peer" };
        await pause(LOOK_EVERY_MS);
      }
      return undefined;
    },
  };
}
