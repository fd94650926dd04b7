import { get as getHttp, type IncomingMessage } from "node:http";
import { get as getHttps, type RequestOptions } from "node:https";
import { text } from "node:stream/consumers";

const TIMEOUT_MS = 5000;

/** The body of a GET, on a connection of its own. Throws unless the answer is 200. */
export async function httpGet(url: string, options: RequestOptions = {}): Promise<string> {
  const get = url.startsWith("https:") ? getHttps : getHttp;
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    get(url, { agent: false, signal: AbortSignal.timeout(TIMEOUT_MS), ...options }, resolve).on(
      "error",
      reject,
    );
  });
  const body = await text(response);
  if (response.statusCode === 200) return body;
  throw new Error(`${url} answered ${response.statusCode}: ${body.trim().slice(-300)}`);
}

/** A readiness check that passes when a URL answers 200. */
export function answersOk(url: string, options?: RequestOptions): () => Promise<boolean> {
  return async () => {
    await httpGet(url, options);
    return true;
  };
}
