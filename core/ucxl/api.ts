// What the routes under /ucxi/v1 take and give.
import { z } from "zod";

export const UCXI = "/ucxi/v1";
export const MAX_CONTENT_BYTES = 8 * 2 ** 20;
export const MAX_RESULTS = 1000;

export function enveloped<Data extends z.ZodType>(
  data: Data,
): z.ZodType<{ response: { data: z.infer<Data> } }> {
  const response = z.object({
    code: z.string(),
    message: z.string(),
    data,
    request_id: z.string(),
    timestamp: z.string(),
  });
  return z.object({ response }) as z.ZodType as z.ZodType<{ response: { data: z.infer<Data> } }>;
}

const metadata = z.record(z.string(), z.string());

const temporal = z.union([
  z.object({ type: z.enum(["latest", "first"]) }),
  z.object({
    type: z.literal("relative"),
    direction: z.enum(["backward", "forward"]),
    count: z.int().min(0),
  }),
]);

export const addressFields = z.object({
  raw: z.string().describe("The whole address."),
  agent: z.string(),
  role: z.string(),
  project: z.string(),
  task: z.string(),
  temporal_segment: temporal,
  path: z.string(),
});

export const description = z.object({
  version: z.int().describe("From 1."),
  size: z.int(),
  content_type: z.string(),
  author: z.string().describe("What `X-Author` claimed, or else `stored_by`."),
  stored_by: z.string().describe("The authenticated caller."),
  metadata,
  checksum: z.string().describe("`sha256:` and the hex of the content's hash."),
  created_at: z.string().describe("When the first version was stored."),
  updated_at: z.string().describe("When this one was."),
});
export type Description = z.infer<typeof description>;

export const content = description.extend({ data: z.string().describe("In base64.") });

export const putReply = z.object({
  address: z.string().describe("Of this very version."),
  key: z.string().describe("Of all versions."),
  stored: z.literal(true),
  content: description,
});
export type PutReply = z.infer<typeof putReply>;

export const getReply = z.object({
  address: addressFields.describe("What the address resolved to."),
  content,
  source: z.string().describe("`jetstream`, or `tutti` for one of Tutti's own objects."),
  resolved: z.string().describe("When it was read."),
  ttl: z.int().describe("For how many seconds the answer may be kept: 0, since any address can be deleted."),
  sources: z
    .array(z.string())
    .optional()
    .describe("With `inherit`: the versions that were merged, the nearest first."),
});
export type GetReply = z.infer<typeof getReply>;

export const discoverReply = z.object({
  pattern: z.string(),
  results: z.array(z.object({ address: addressFields, content: description })).describe("The newest first."),
  results_count: z.int(),
  truncated: z.boolean().describe("Whether there may be more. A narrower pattern finds them."),
});
export type DiscoverReply = z.infer<typeof discoverReply>;

export const deleteReply = z.object({ address: z.string(), deleted: z.literal(true) });

export const announceRequest = z.object({
  address: z.string(),
  content: z.object({
    data: z.string().describe("In base64."),
    content_type: z.string().optional(),
    author: z.string().optional(),
    metadata: metadata.nullish(),
  }),
});

export const announceReply = z.object({
  address: z.string().describe("Of the version that was stored."),
  announced: z.literal(true),
  ucxl_trace: z.string().describe("The audit entry that announces it."),
});

export const navigateRequest = z.object({
  address: z.string().describe("Its own temporal segment says where to start."),
  temporal_segment: z.union([z.string(), temporal]),
});

export const navigateReply = z.object({
  navigation_result: z.object({
    current_version: z.int(),
    target_version: z.int(),
    available_versions: z.array(z.int()).describe("Up to 1,000, around the target."),
    content,
  }),
});
