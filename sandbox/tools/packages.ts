export interface SystemPackage {
  /** What Tutti runs of it. */
  programs: readonly string[];
  /** Arguments with which the first of them shows that it works. */
  check: readonly string[];
  /** Packages that go with it, although it does not depend on them. */
  extras?: readonly string[];
  /** Its programs need none of its dependencies. */
  alone?: boolean;
  /** The shell command that starts it from the folder `$root`, if that takes more than finding its libraries. */
  start?: string;
  /** Written into `$root`, in place of what its installation would set up. */
  files?: Record<string, string>;
}

/** By Debian's name for each. */
export const SYSTEM_PACKAGES = {
  age: { programs: ["age", "age-keygen"], check: ["--version"] },
  "busybox-static": { programs: ["busybox"], check: ["true"], alone: true },
  chromium: {
    programs: ["chromium"],
    check: ["--version"],
    start: 'env FONTCONFIG_FILE="$root/fonts.conf" "$root/usr/lib/chromium/chromium"',
    // With no font, it crashes on the first page.
    files: {
      "fonts.conf": `<fontconfig>
<dir>/usr/share/fonts</dir><dir prefix="relative">usr/share/fonts</dir><cachedir prefix="xdg">fontconfig</cachedir>
</fontconfig>`,
    },
  },
  "containernetworking-plugins": { programs: ["ptp", "host-local", "loopback"], check: [], alone: true },
  gcc: {
    programs: ["cc"],
    check: ["-fsyntax-only", "-include", "stdio.h", "-include", "linux/fuse.h", "-xc", "/dev/null"],
    extras: ["libc6-dev"],
    start:
      'gcc -B "$root/usr/lib/$triplet" -idirafter "$root/usr/include" -idirafter "$root/usr/include/$triplet"',
  },
  iproute2: { programs: ["ip"], check: ["-V"] },
  nftables: { programs: ["nft"], check: ["--version"] },
  procps: { programs: ["ps", "kill"], check: ["-A"] },
  prometheus: { programs: ["promtool"], check: ["--version"], alone: true },
  "python3-pip": {
    programs: ["python3"],
    check: ["-m", "pip", "--version"],
    extras: ["python3-minimal"],
    start: 'env PYTHONPATH="$root/usr/lib/python3/dist-packages" python3',
  },
  runc: { programs: ["runc"], check: ["--version"] },
  "util-linux": { programs: ["unshare", "nsenter", "flock"], check: ["--version"] },
} as const satisfies Record<string, SystemPackage>;

export type PackageName = keyof typeof SYSTEM_PACKAGES;
export type ProgramName = (typeof SYSTEM_PACKAGES)[PackageName]["programs"][number];
