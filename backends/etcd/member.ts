import { createSecureContext } from "node:tls";
import { Client, type ClientDuplexStream, connectivityState, credentials, Metadata } from "@grpc/grpc-js";
import { ANY_ANCHOR } from "../net/tls.ts";
import { classify } from "./errors.ts";
import { definitionOf, type Method, type RequestOf, type ResponseOf } from "./protocol.ts";

/** PEM text. Without `ca`, the system's authorities are trusted. */
export interface Tls {
  ca?: string;
  cert?: string;
  key?: string;
}

export type WatchStream = ClientDuplexStream<RequestOf<"Watch.Watch">, ResponseOf<"Watch.Watch">>;

const CHANNEL_OPTIONS = {
  // etcd hangs up on clients that ping more often than every five seconds.
  "grpc.keepalive_time_ms": 6000,
  "grpc.keepalive_timeout_ms": 3000,
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 500,
  "grpc.max_receive_message_length": 64 * 1024 * 1024,
  "grpc.use_local_subchannel_pool": 1,
  "grpc.enable_http_proxy": 0,
  "grpc.enable_channelz": 0,
  "grpc.enable_retries": 0,
  "grpc.service_config_disable_resolution": 1,
  "grpc.dns_min_time_between_resolutions_ms": 1000,
};

/** The channel to one etcd server. */
export class Member {
  readonly #client: Client;
  readonly #watches = new Set<WatchStream>();

  constructor(url: string, { ca, cert, key }: Tls) {
    const { protocol, hostname, port } = new URL(url);
    const secure = protocol === "https:";
    const security = secure
      ? credentials.createFromSecureContext(createSecureContext({ ca, cert, key, ...ANY_ANCHOR }))
      : credentials.createInsecure();
    this.#client = new Client(`${hostname}:${port || (secure ? 443 : 80)}`, security, CHANNEL_OPTIONS);
  }

  /** Whether a call would go out now. Asking starts an idle channel connecting. */
  isConnected(): boolean {
    return this.#client.getChannel().getConnectivityState(true) === connectivityState.READY;
  }

  isFailing(): boolean {
    return this.#client.getChannel().getConnectivityState(false) === connectivityState.TRANSIENT_FAILURE;
  }

  call<M extends Method>(
    method: M,
    request: RequestOf<M>,
    { token, timeoutMs }: { token?: string; timeoutMs: number },
  ): Promise<ResponseOf<M>> {
    const { path, requestSerialize, responseDeserialize } = definitionOf(method);
    return new Promise((resolve, reject) => {
      this.#client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        headers(token),
        { deadline: Date.now() + timeoutMs },
        (error, response) => (error ? reject(classify(error)) : resolve(response)),
      );
    });
  }

  watch(token: string | undefined): WatchStream {
    const { path, requestSerialize, responseDeserialize } = definitionOf("Watch.Watch");
    const stream = this.#client.makeBidiStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      headers(token),
    );
    this.#watches.add(stream);
    stream.on("status", () => this.#watches.delete(stream));
    return stream;
  }

  cancelWatches(): void {
    for (const stream of this.#watches) stream.cancel();
  }

  close(): void {
    this.cancelWatches();
    this.#client.close();
  }
}

function headers(token: string | undefined): Metadata {
  const metadata = new Metadata();
  // A member that is cut off from its leader then fails calls and ends watches, instead of going quiet.
  metadata.set("hasleader", "true");
  if (token) metadata.set("token", token);
  return metadata;
}
