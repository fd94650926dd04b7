const SUFFIXES: Record<string, number> = {
  "": 1,
  n: 1e-9,
  u: 1e-6,
  m: 1e-3,
  k: 1e3,
  M: 1e6,
  G: 1e9,
  T: 1e12,
  P: 1e15,
  E: 1e18,
  Ki: 2 ** 10,
  Mi: 2 ** 20,
  Gi: 2 ** 30,
  Ti: 2 ** 40,
  Pi: 2 ** 50,
  Ei: 2 ** 60,
};
const QUANTITY = /^(\+?(?:\d+(?:\.\d*)?|\.\d+))(?:([eE][+-]?\d+)|([KMGTPE]i|[numkMGTPE]))?$/;

/** The value of a non-negative Kubernetes quantity such as `500m` or `180Gi`, in base units. */
export function parseQuantity(quantity: string | number): number {
  const [, digits, exponent = "", suffix = ""] = QUANTITY.exec(String(quantity)) ?? [];
  const value = Number(`${digits}${exponent}`) * (SUFFIXES[suffix] ?? Number.NaN);
  if (!Number.isFinite(value)) {
    throw new Error(`${JSON.stringify(quantity)} is not a quantity; write it like 500m, 2 or 180Gi`);
  }
  return value;
}
