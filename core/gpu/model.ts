const BRANDS = new Set(["NVIDIA", "TESLA", "GRID"]);
const DATACENTRE_MODEL = /^[A-Z]{1,2}\d{1,4}[A-Z]?$/;

/**
 * The short model in a product name, whether the driver's ("NVIDIA H100 80GB HBM3") or a label's
 * ("NVIDIA-H100-80GB-HBM3"). A name that does not begin with one stays whole, as a valid label value.
 */
export function modelOf(product: string): string {
  const words = product.split(/[^A-Za-z0-9]+/).filter((word) => word && !BRANDS.has(word.toUpperCase()));
  const [first = ""] = words;
  if (DATACENTRE_MODEL.test(first)) return first;
  return words.join("-").slice(0, 63).replace(/-$/, "") || "Unknown";
}

/** One spelling for what the driver calls "Ada Lovelace", and NVIDIA's node labels `ada-lovelace`. */
export function architectureOf(name: string): string {
  return /^ada([- ]lovelace)?$/i.test(name) ? "Ada" : name;
}

/** A product label, and the suffix that marks its GPUs as MIG slices or time shares, such as `-MIG-1g.10gb`. */
export function splitProduct(label: string): { product: string; suffix: string } {
  const [suffix = ""] = /(-MIG-.*)?(-SHARED)?$/.exec(label) ?? [];
  return { product: label.slice(0, label.length - suffix.length), suffix };
}
