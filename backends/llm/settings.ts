import { z } from "zod";

const name = z.string().min(1).optional();

/** The `llm` section of the operator's configuration: an OpenAI-compatible endpoint, such as Ollama's or vLLM's. */
export const llmSettings = z
  .strictObject({
    url: z.url({ protocol: /^https?$/ }).describe("An OpenAI-compatible endpoint, up to and including /v1."),
    chatModel: name.describe("Adds suggestions to bundles, and plans to sessions."),
    embeddingModel: name.describe("Lets `check` and `bundle` match by meaning as well as by words."),
    apiKeyFile: name.describe("A file that holds the bearer token. It is read at each call."),
    timeoutSeconds: z.number().positive().max(12).default(5).describe("How long a call waits for the model."),
    similarityThreshold: z
      .number()
      .gt(0)
      .lt(1)
      .default(0.55)
      .describe("The cosine from which the embedding model takes two texts for the same idea."),
  })
  .refine(
    ({ chatModel, embeddingModel }) => chatModel ?? embeddingModel,
    "set chatModel, embeddingModel or both",
  );

export type LlmSettings = z.infer<typeof llmSettings>;
