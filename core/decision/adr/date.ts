import { plainText } from "./document.ts";

export type DateOrder = "dmy" | "mdy";

export interface DateReading {
  /** RFC 3339. */
  date?: string | undefined;
  doubt?: string | undefined;
}

const MONTHS = "january february march april may june july august september october november december".split(
  " ",
);
const MONTH = `(?<name>${MONTHS.map((month) => `${month.slice(0, 3)}(?:${month.slice(3)})?`).join("|")}|sept)\\.?`;
const DAY = "(?<day>\\d{1,2})(?:st|nd|rd|th)?";
const YEAR = "(?<year>\\d{4})";

const FORMS = [
  `${YEAR}[-/.](?<month>\\d{1,2})[-/.]${DAY}`,
  `${YEAR}(?<month>\\d\\d)(?<day>\\d\\d)`,
  `(?<first>\\d{1,2})[-/.] ?(?<second>\\d{1,2})[-/.] ?${YEAR}`,
  `${DAY}[-. ]+(?:of )?${MONTH}[-, ]+${YEAR}`,
  `${MONTH}[- ]${DAY}[-, ]+${YEAR}`,
  `${YEAR}[- ]${MONTH}[- ]${DAY}`,
  `${MONTH}[-, ]+${YEAR}`,
].map((form) => new RegExp(`(?<![\\p{L}\\d])${form}(?!\\d)`, "iu"));

/** The first date in a text. One that could be read two ways is left out, unless `order` settles it. */
export function readDate(markdown: string, order?: DateOrder): DateReading {
  const text = plainText(markdown).replace(/\p{Pd}/gu, "-");
  const [match] = matchesIn(text);
  if (!match?.groups) return { doubt: `cannot read the date "${text.slice(0, 80)}"; left out` };
  const { year, name, first, second, ...rest } = match.groups;
  const written = `"${match[0]}"`;
  let day = Number(rest.day ?? 1);
  let month = name ? MONTHS.findIndex((each) => each.startsWith(name.toLowerCase())) + 1 : Number(rest.month);
  if (first) {
    const pair = dayAndMonth(Number(first), Number(second), order);
    if (!pair)
      return { doubt: `the date ${written} can be read two ways; left out (pass --date-order dmy or mdy)` };
    [day, month] = pair;
  }
  const date = new Date(Date.UTC(Number(year), month - 1, day));
  if (date.getUTCMonth() !== month - 1 || Number(year) < 1900)
    return { doubt: `there is no date ${written}; left out` };
  const doubt = rest.day || first ? undefined : `the date ${written} has no day; took the first of the month`;
  return { date: date.toISOString().replace(".000", ""), doubt };
}

function matchesIn(text: string): RegExpExecArray[] {
  return FORMS.map((form) => form.exec(text))
    .filter((match) => match !== null)
    .sort((one, other) => one.index - other.index);
}

function dayAndMonth(first: number, second: number, order?: DateOrder): [number, number] | undefined {
  if (first > 12 || first === second) return [first, second];
  if (second > 12 || order === "mdy") return [second, first];
  return order && [first, second];
}
