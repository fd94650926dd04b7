export const MASK = "[REDACTED]";

// Linear time: each pattern either cannot fail once it has read a bounded prefix, or can start only
// once within the run of characters that it reads.
const TOKENS = [
  /-----BEGIN [A-Z0-9 ]{0,24}PRIVATE KEY(?: BLOCK)?-----[\s\S]*?(?:-----END [A-Z0-9 ]{1,48}-----|$)/,
  /AGE-SECRET-KEY-1[0-9A-Z]{58}/,
  /\b(?:AKIA|ASIA)[0-9A-Z]{16}\b/, // AWS
  /\bAIza[\w-]{35}|\bya29\.[\w.-]{20,}/, // Google
  /\bgh[pousr]_[A-Za-z0-9]{36,}|\bgithub_pat_\w{22,}|\bglpat-[\w-]{20,}/,
  /\bxox[abeprs]-[A-Za-z0-9-]{10,}/, // Slack
  /\b[sr]k_(?:live|test)_[A-Za-z0-9]{16,}/, // Stripe
  /(?<![\w-])sk-(?:(?:proj|ant|svcacct|admin)-[\w-]{20,}|[A-Za-z0-9]{32,})/, // OpenAI, Anthropic
  /\b(?:hf|npm)_[A-Za-z0-9]{34,}|\bnvapi-[\w-]{32,}|\bhv[sb]\.[\w-]{24,}/,
  /(?<![\w-])eyJ[\w-]{8,}\.eyJ[\w-]{8,}\.[\w-]*/, // JWT, Kubernetes' tokens among them
];
const TOKEN = new RegExp(TOKENS.map((pattern) => pattern.source).join("|"), "g");

const SECRET_NAME =
  "passw(?:or)?d|passphrase|(?:api|access|account|secret|private)[_-]?key|" +
  "(?:access|api|auth|refresh|session|hf|github)[_-]?token|client[_-]?secret";

// The first group is context, and stays. Text that lacks the hint cannot match, which is quicker to find out.
const IN_CONTEXT: [hint: string, pattern: RegExp][] = [
  // A UCXL address has a role where a URL has a password.
  ["://", /((?<!\b(?:ucxl|bzzz)):\/\/[^\s/:"]*:)(?!\d+[?#])[^\s/"]+(?=@)/gi],
  [" ", /(\bBearer |\bAuthorization: ?(?:Basic|Token) )[\w.~+/-]{16,}=*/gi],
  ["=", new RegExp(`((?:${SECRET_NAME}|[?&](?:token|sig|X-Amz-Signature))=["']?)[^\\s&;"']+`, "gi")],
  ['":', new RegExp(`((?:${SECRET_NAME})": ?")[^"]+`, "gi")],
];
const SECRET_FIELD = new RegExp(`(?:${SECRET_NAME}|^authorization)$`, "i");

export function redactText(text: string): string {
  if (text.length < 7) return text;
  let masked = text.replace(TOKEN, MASK);
  for (const [hint, pattern] of IN_CONTEXT) {
    if (masked.includes(hint)) masked = masked.replace(pattern, `$1${MASK}`);
  }
  return masked;
}

/** A copy of a JSON value with its credentials masked, in keys as in values. */
export function redact(value: unknown): unknown {
  if (typeof value === "string") return redactText(value);
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(redact);
  if ("toJSON" in value && typeof value.toJSON === "function") return redact(value.toJSON());
  return Object.fromEntries(
    Object.entries(value).map(([key, field], position) => {
      const maskedKey = redactText(key);
      const isSecret = typeof field === "string" && field !== "" && SECRET_FIELD.test(key);
      // Two masked keys must not become one.
      return [maskedKey === key ? key : `${maskedKey}#${position}`, isSecret ? MASK : redact(field)];
    }),
  );
}
