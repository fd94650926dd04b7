// The parts of the kubelet's gRPC interfaces that the agent uses. Only service names and field numbers reach the wire.
import { Client, credentials, type ServiceDefinition, type ServiceError, status } from "@grpc/grpc-js";
import { fromJSON } from "@grpc/proto-loader";

type Namespace = Parameters<typeof fromJSON>[0];
type Field = { id: number; type: string; rule?: "repeated"; keyType?: string };

const one = (id: number, type: string): Field => ({ id, type });
const many = (id: number, type: string): Field => ({ id, type, rule: "repeated" });
const rpc = (requestType: string, responseType: string): object => ({ requestType, responseType });

function definePackage(
  services: Record<string, object>,
  messages: Record<string, Record<string, Field>>,
): Namespace {
  return {
    nested: Object.fromEntries([
      ...Object.entries(services).map(([name, methods]) => [name, { methods }]),
      ...Object.entries(messages).map(([name, fields]) => [name, { fields }]),
    ]),
  };
}

const devicePlugin = definePackage(
  {
    Registration: { Register: rpc("RegisterRequest", "Empty") },
    DevicePlugin: {
      GetDevicePluginOptions: rpc("Empty", "Options"),
      ListAndWatch: { ...rpc("Empty", "DeviceList"), responseStream: true },
      GetPreferredAllocation: rpc("PreferenceRequest", "PreferenceResponse"),
      Allocate: rpc("AllocateRequest", "AllocateResponse"),
    },
  },
  {
    Empty: {},
    Options: { getPreferredAllocationAvailable: one(2, "bool") },
    RegisterRequest: {
      version: one(1, "string"),
      endpoint: one(2, "string"),
      resourceName: one(3, "string"),
      options: one(4, "Options"),
    },
    DeviceList: { devices: many(1, "Device") },
    Device: { id: one(1, "string"), health: one(2, "string"), topology: one(3, "Topology") },
    Topology: { nodes: many(1, "NumaNode") },
    NumaNode: { id: one(1, "int64") },
    PreferenceRequest: { containers: many(1, "Choice") },
    Choice: { available: many(1, "string"), mustInclude: many(2, "string"), size: one(3, "int32") },
    PreferenceResponse: { containers: many(1, "DeviceIds") },
    DeviceIds: { ids: many(1, "string") },
    AllocateRequest: { containers: many(1, "DeviceIds") },
    AllocateResponse: { containers: many(1, "Injection") },
    Injection: {
      envs: { id: 1, keyType: "string", type: "string" },
      devices: many(3, "DeviceFile"),
      cdiDevices: many(5, "CdiDevice"),
    },
    DeviceFile: {
      containerPath: one(1, "string"),
      hostPath: one(2, "string"),
      permissions: one(3, "string"),
    },
    CdiDevice: { name: one(1, "string") },
  },
);

const podResources = definePackage(
  {
    PodResourcesLister: {
      List: rpc("Empty", "PodList"),
      GetAllocatableResources: rpc("Empty", "Allocatable"),
    },
  },
  {
    Empty: {},
    PodList: { pods: many(1, "Pod") },
    Pod: { name: one(1, "string"), namespace: one(2, "string"), containers: many(3, "Container") },
    Container: { devices: many(2, "Devices"), claims: many(5, "Claim") },
    Devices: { resourceName: one(1, "string"), ids: many(2, "string") },
    Claim: { devices: many(4, "ClaimedDevice") },
    ClaimedDevice: { driver: one(2, "string"), name: one(4, "string") },
    Allocatable: { devices: many(1, "Devices") },
  },
);

const definitions = fromJSON(
  { nested: { v1beta1: devicePlugin, v1: podResources } },
  { defaults: true, longs: Number },
);

export const DEVICE_PLUGIN = definitions["v1beta1.DevicePlugin"] as ServiceDefinition;
export const REGISTRATION = definitions["v1beta1.Registration"] as ServiceDefinition;
export const POD_RESOURCES = definitions["v1.PodResourcesLister"] as ServiceDefinition;

export interface Call {
  socket: string;
  method: ServiceDefinition[string] | undefined;
  request: object;
  timeoutMs: number;
}

/**
 * One call on a connection of its own, so that a restarted kubelet is never met with an old one's backoff. Of a stream,
 * it gives the first message.
 */
export async function callOnce<Response>({ socket, method, request, timeoutMs }: Call): Promise<Response> {
  if (!method) throw new Error("no such gRPC method");
  const client = new Client(`unix://${socket}`, credentials.createInsecure(), {
    "grpc.use_local_subchannel_pool": 1,
    "grpc.enable_channelz": 0,
    "grpc.enable_http_proxy": 0,
  });
  const { promise, resolve, reject } = Promise.withResolvers<Response>();
  const { path, requestSerialize, responseDeserialize } = method;
  const options = { deadline: Date.now() + timeoutMs };
  const fail = (error: ServiceError): void => {
    // gRPC's own words hold the time, so that no two failures would look alike in the log.
    if (error.code === status.UNAVAILABLE) error.message = `nothing answers at ${socket}`;
    reject(error);
  };
  const call = method.responseStream
    ? client
        .makeServerStreamRequest(path, requestSerialize, responseDeserialize, request, options)
        .on("data", resolve)
        .on("error", fail)
        .on("end", () => reject(new Error(`${socket} sent nothing`)))
    : client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        options,
        (error, response) => (error ? fail(error) : resolve(response)),
      );
  return promise.finally(() => {
    call.cancel();
    client.close();
  });
}
