// Sets up the npm package oidc-provider as a facility's authorization server: node issuer.mjs PORT CERT KEY
// Anyone may sign in, and a user called "viewer" may only read. POST /test/rotate, /test/down and /test/up stage faults.

import { generateKeyPairSync, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { createRequire } from "node:module";

const [port, cert, key] = process.argv.slice(2);
const { Provider } = await import(createRequire(`${process.env.NMOS_MXL_TEST_OIDC_PROVIDER}/`).resolve("oidc-provider"));
const APIS = ["node", "query", "registration", "connection", "channelmapping", "streamcompatibility", "ncp", "configuration"];
const RESOURCE = "urn:test:facility", LIFE = Number(process.env.TOKEN_LIFE);
const rows = new Map(); // they outlive a rotation, as a database's would

class Table {
  constructor(name) { this.at = (id) => `${name} ${id}`; }
  async upsert(id, row) { rows.set(this.at(id), row); if (row.uid) rows.set(this.at(`uid ${row.uid}`), row); }
  async find(id) { return rows.get(this.at(id)); }
  async findByUid(uid) { return this.find(`uid ${uid}`); }
  async consume(id) { rows.get(this.at(id)).consumed = Math.floor(Date.now() / 1000); }
  async destroy(id) { rows.delete(this.at(id)); }
  async revokeByGrantId() {}
}

function rights(token) {
  const write = (api) => (token.accountId !== "viewer" ? ["*"] : api === "query" ? ["subscriptions"] : undefined);
  return Object.fromEntries(token.scope.split(" ").map((api) => [`x-nmos-${api}`, { read: ["*"], write: write(api) }]));
}

function withNewKey() {
  const jwk = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" });
  return new Provider(`https://127.0.0.1:${port}`, {
    adapter: Table,
    jwks: { keys: [{ ...jwk, kid: randomUUID() }] },
    cookies: { keys: ["only for tests"] },
    scopes: ["openid", "offline_access", ...APIS],
    clients: [{ client_id: "script", client_secret: "a b+c%", grant_types: ["client_credentials"], response_types: [] }],
    ttl: { AccessToken: LIFE, ClientCredentials: LIFE, Grant: 600, Interaction: 600, RefreshToken: 600, Session: 600 },
    findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    issueRefreshToken: (_, client) => client.grantTypeAllowed("refresh_token"),
    extraTokenClaims: (_, token) => rights(token),
    // It fetches clients' keys only from public addresses by default, and here they are all on loopback.
    fetch: (url, { dispatcher, ...options }) =>
      new URL(url).hostname === "127.0.0.1" ? fetch(url, options) : Promise.reject(new Error("only loopback")),
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      registration: { enabled: true },
      resourceIndicators: {
        defaultResource: () => RESOURCE,
        useGrantedResource: () => true,
        getResourceServerInfo: () => ({
          scope: APIS.join(" "), audience: "https://127.0.0.1", accessTokenFormat: "jwt", jwt: { sign: { alg: "RS512" } },
        }),
      },
    },
  });
}

async function signIn(request, response, accountId) {
  if (!accountId) return response.setHeader("Content-Type", "text/html").end("<form><input name=user aria-label=User></form>");
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  grant.addResourceScope(RESOURCE, params.scope);
  await provider.interactionFinished(request, response, { login: { accountId }, consent: { grantId: await grant.save() } });
}

let provider = withNewKey(), down = false;
const faults = { rotate: () => (provider = withNewKey()), down: () => (down = true), up: () => (down = false) };
createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (request, response) => {
  const url = new URL(request.url, "https://127.0.0.1"), [, first, second] = url.pathname.split("/");
  if (first === "test") return faults[second](), response.end();
  if (down) return request.socket.destroy();
  if (first === "interaction") return signIn(request, response, url.searchParams.get("user"));
  provider.callback()(request, response);
}).listen(port, "127.0.0.1");
