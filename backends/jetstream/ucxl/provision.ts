import { DiscardPolicy, StorageType, type StreamInfo } from "@nats-io/jetstream";
import { ContentError } from "../../../core/ucxl/errors.ts";
import type { Namespace } from "../../../crds/kubernetes/builtin.ts";
import { ADOPT_ANNOTATION } from "../../../crds/schemas/log.ts";
import { JETSTREAM, type Nats, refusedWith } from "../connection.ts";
import { unlessMissing } from "../log/provision.ts";
import { FORMAT, streamName, subjectRoot } from "./layout.ts";

/** On a namespace: the UID of an earlier one of its name, whose content is to be thrown away. */
const DISCARD_CONTENT_ANNOTATION = "tutti.dev/discard-contents";
const OWNER = "tutti.dev/namespace-uid";
const FORMAT_KEY = "tutti.dev/format";

/** One stream for each namespace, made on first use. */
export class ContentProvisioner {
  readonly #nats: Nats;
  readonly #namespaceOf: (name: string) => Promise<Namespace | undefined>;

  constructor(nats: Nats, namespaceOf: (name: string) => Promise<Namespace | undefined>) {
    this.#nats = nats;
    this.#namespaceOf = namespaceOf;
  }

  /** Undefined while nothing has been stored. It throws unless the stream is this very namespace's. */
  async open(namespace: string): Promise<StreamInfo | undefined> {
    const name = streamName(namespace);
    const info = await unlessMissing(this.#nats.persist(({ manager }) => manager.streams.info(name)));
    if (!info) return undefined;
    const { [FORMAT_KEY]: format, [OWNER]: owner } = info.config.metadata ?? {};
    if (Number(format) > FORMAT) {
      throw new ContentError(
        "damaged",
        `the stream ${name} has format ${format}, and this release reads up to ${FORMAT}; upgrade Tutti`,
      );
    }
    const { uid, annotations = {} } = await this.#metadataOf(namespace);
    if (owner === uid) return info;
    if (owner !== undefined && annotations[DISCARD_CONTENT_ANNOTATION] === owner) {
      // Only up to what was seen, since another replica may have done this already and stored more.
      await this.#nats.persist(({ manager }) =>
        manager.streams.purge(name, { seq: info.state.last_seq + 1 }),
      );
    } else if ((annotations[ADOPT_ANNOTATION] ?? "false") === "false") {
      const choices = `${ADOPT_ANNOTATION}=true to adopt it, or ${DISCARD_CONTENT_ANNOTATION}=${owner} to throw it away`;
      throw new ContentError(
        "not-adopted",
        `an earlier namespace ${namespace} left content; a cluster administrator can annotate the namespace ${choices}`,
      );
    }
    return this.#nats.persist(({ manager }) => manager.streams.update(name, { metadata: ownedBy(uid) }));
  }

  async ensure(namespace: string): Promise<StreamInfo | undefined> {
    const existing = await this.open(namespace);
    if (existing) return existing;
    const { uid } = await this.#metadataOf(namespace);
    await this.#nats.persist(({ connection, manager }) =>
      manager.streams
        .add({
          name: streamName(namespace),
          subjects: [`${subjectRoot(namespace)}.>`],
          storage: StorageType.File,
          num_replicas: connection.info?.cluster ? 3 : 1,
          discard: DiscardPolicy.New,
          allow_atomic: true,
          allow_direct: true,
          allow_rollup_hdrs: true,
          metadata: ownedBy(uid),
        })
        .catch((error: unknown) => {
          if (!refusedWith(error, JETSTREAM.streamNameInUse)) throw error;
        }),
    );
    return this.open(namespace);
  }

  async #metadataOf(name: string): Promise<Namespace["metadata"]> {
    const namespace = await this.#namespaceOf(name);
    if (!namespace) throw new ContentError("no-namespace", `there is no namespace ${name}`);
    return namespace.metadata;
  }
}

function ownedBy(namespaceUid: string): Record<string, string> {
  return { [FORMAT_KEY]: `${FORMAT}`, [OWNER]: namespaceUid };
}
