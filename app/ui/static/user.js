// Shows who is signed in, and goes to the sign-in page once nobody is. With authorization off it asks only once.

import { byId, element, repeat } from "./common.js";

async function ask() {
  const response = await fetch("api/v1/user", { cache: "no-store" });
  if (response.status === 401) location.reload();
  return response.ok ? response.json() : null;
}

const user = await ask();
if (user) {
  const signOut = Object.assign(element("a", "", "Sign out"), { href: "auth/sign-out" });
  byId("user").append(`${user.name}${user.may_route ? "" : " (read-only)"} `, signOut);
  repeat(ask, 2000);
}
