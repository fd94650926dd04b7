import { test } from "uvu";
import * as assert from "uvu/assert";
import { proxyFor } from "./proxy.ts";

const PROXY = "http://proxy.test:3128";

test("NO_PROXY is read as Go reads it", () => {
  const cases = [
    ["api.example.com", "example.com", true],
    ["example.com", "other.test, EXAMPLE.com ", true],
    ["example.com", ".example.com", false],
    ["api.example.com", "*.example.com", true],
    ["badexample.com", "example.com", false],
    ["example.com", "example.com:443", true],
    ["example.com:6443", "example.com:443", false],
    ["10.1.2.3:6443", "10.0.0.0/8", true],
    ["11.1.2.3", "10.0.0.0/8,11.0.0.0/99,2.3", false],
    ["10.1.2.3:6443", "10.1.2.3:6443", true],
    ["[fd00::1]:6443", "fd00::/8", true],
    ["[fd00::1]:6443", "fd00:0::1", true],
    ["[fd00::1]:6443", "[fd00::1]:443", false],
    ["example.com", "*", true],
    ["example.com", ",,:443", false],
    ["localhost", "", true],
    ["127.0.0.2", "", true],
    ["[::1]", "", true],
  ];
  for (const [host, NO_PROXY, direct] of cases) {
    const proxy = proxyFor(`https://${host}`, undefined, { HTTPS_PROXY: PROXY, NO_PROXY });
    assert.is(proxy, direct ? undefined : PROXY, `${host} with NO_PROXY=${NO_PROXY}`);
  }
});

test("proxy-url outranks the variables, and each scheme has its own", () => {
  assert.is(proxyFor("https://localhost", PROXY, { HTTPS_PROXY: "other:1", NO_PROXY: "*" }), PROXY);
  assert.is(proxyFor("https://a.test", undefined, { https_proxy: "proxy.test:3128" }), PROXY);
  assert.is(proxyFor("https://a.test", undefined, { HTTP_PROXY: PROXY }), undefined);
  assert.is(proxyFor("http://a.test", undefined, { HTTP_PROXY: PROXY }), PROXY);
  assert.throws(() => proxyFor("https://a.test", "ftp://me:secret@b"), /^the kubeconfig's proxy-url is not/);
});

test.run();
