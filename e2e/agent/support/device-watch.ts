import { Client, credentials } from "@grpc/grpc-js";
import { callOnce, DEVICE_PLUGIN } from "../../../gpu-device-plugin/kubelet/protocol.ts";
import { eventually } from "../../support/eventually.ts";
import type { Machine } from "./machine.ts";

export interface Device {
  id: string;
  health: string;
}

export async function callPlugin<Response>(
  { socket }: Machine,
  method: string,
  request: object,
): Promise<Response> {
  if (!socket) throw new Error("the plugin has no socket");
  return callOnce({ socket, method: DEVICE_PLUGIN[method], request, timeoutMs: 30_000 });
}

/** Opens ListAndWatch once the plugin serves. The array gains every list that it sends, and has the first already. */
export async function watchDevices(machine: Machine): Promise<Device[][]> {
  const method = DEVICE_PLUGIN.ListAndWatch;
  if (!method) throw new Error("the protocol lacks ListAndWatch");
  await eventually(() => callPlugin(machine, "GetDevicePluginOptions", {}));
  const client = new Client(`unix://${machine.socket}`, credentials.createInsecure());
  const lists: Device[][] = [];
  client
    .makeServerStreamRequest(method.path, method.requestSerialize, method.responseDeserialize, {})
    .on("data", ({ devices }: { devices: Device[] }) => lists.push(devices))
    .on("error", () => client.close());
  await eventually(() => lists.length > 0);
  return lists;
}
