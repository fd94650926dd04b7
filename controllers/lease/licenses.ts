import type { LicenseAuthority } from "../../backends/kaching/authority.ts";
import { notOffered, serves } from "../../backends/kaching/settings.ts";
import {
  afterRequest,
  afterValidation,
  type License,
  nextEventAt,
  resume,
  statusOf,
} from "../../core/lease/license.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import type { Lease, LicenseStatus } from "../../crds/schemas/lease.ts";

interface Dealing {
  /** A change to it calls for a new grant. */
  asked: string;
  license: License;
  calling: boolean;
}

/** Keeps licensed Leases' grants fresh. Calls run in the background, so a slow authority holds up no other Lease. */
export class Licenses {
  readonly #authorities: LicenseAuthority[];
  readonly #wake: (key: string) => void;
  readonly #dealings = new Map<string, Dealing>();

  constructor(authorities: LicenseAuthority[], wake: (key: string) => void) {
    this.#authorities = authorities;
    this.#wake = wake;
  }

  /** Where the Lease stands now, and when to look again. Starts a call if one is due. */
  look(lease: Lease, now: number): { license?: LicenseStatus; againInMs?: number } {
    const { namespace = "" } = lease.metadata;
    const key = keyOf(lease.metadata);
    const name = lease.spec.license?.authority;
    const authority = this.#authorities.find(
      ({ settings }) => settings.name === name && serves(settings, namespace),
    );
    if (!name || !authority) {
      this.forget(key);
      if (!name) return {};
      return {
        license: { authority: name, state: "Refused", capacity: 0, message: notOffered(name, namespace) },
      };
    }
    const dealing = this.#dealingOf(lease, name);
    if (!dealing.calling && dealing.license.callAt <= now) void this.#call(authority, lease, dealing, now);
    const next = nextEventAt(dealing.license, now);
    return {
      license: statusOf(name, dealing.license, now),
      againInMs: Number.isFinite(next) ? next - now : undefined,
    };
  }

  forget(key: string): void {
    this.#dealings.delete(key);
  }

  #dealingOf({ metadata, spec, status }: Lease, authority: string): Dealing {
    const asked = [metadata.uid, authority, spec.capacity].join();
    const known = this.#dealings.get(keyOf(metadata));
    if (known?.asked === asked) return known;
    const license = resume(status.license?.authority === authority ? status.license : undefined);
    const dealing = { asked, license, calling: false };
    this.#dealings.set(keyOf(metadata), dealing);
    return dealing;
  }

  async #call(
    authority: LicenseAuthority,
    { metadata, spec }: Lease,
    dealing: Dealing,
    now: number,
  ): Promise<void> {
    const { license } = dealing;
    const token = now < license.renewAt ? license.seats?.token : undefined;
    dealing.calling = true;
    dealing.license = token
      ? afterValidation(license, await authority.validate(token, keyOf(metadata)), Date.now())
      : afterRequest(license, await authority.request(spec.capacity), Date.now());
    dealing.calling = false;
    this.#wake(keyOf(metadata));
  }
}
