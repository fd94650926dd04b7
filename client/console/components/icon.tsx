import type { JSX } from "preact";

const PATHS = {
  fleet: "M3 3h6v6H3zM11 3h6v6h-6zM3 11h6v6H3zM11 11h6v6h-6z",
  jobs: "M3 5h14M3 10h9M3 15h6M14 12l4 3-4 3z",
  sessions: "M3 4h14v10H9l-4 3v-3H3z",
  decisions: "M3 3h4v4H3zM13 3h4v4h-4zM3 13h4v4H3zM5 7v6M15 7v3H5",
  logs: "M4 3h12v14H4zM7 7h6M7 10h6M7 13h3",
  peers: "M7.5 9a2.8 2.8 0 1 0-.01 0M2 17c0-6 11-6 11 0M13 4c3 .5 3 4.5 0 5M15.5 13c1.5.8 2.5 2 2.5 4",
  light:
    "M10 13.5a3.5 3.5 0 1 0-.01 0M10 2v1.5M10 16.5V18M2 10h1.5M16.5 10H18M4.3 4.3l1 1M14.7 14.7l1 1M4.3 15.7l1-1M14.7 5.3l1-1",
  dark: "M17 11.5A7 7 0 1 1 8.5 3a6 6 0 0 0 8.5 8.5z",
  close: "M5 5l10 10M15 5L5 15",
  leave: "M8 3H4v14h4M8 10h9M14 7l3 3-3 3",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): JSX.Element {
  return (
    <svg class="icon" viewBox="0 0 20 20" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
