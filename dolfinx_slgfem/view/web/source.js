// Where answers come from: the server, or the page itself if it was saved.
"use strict";

const ARRAYS = { uint8: Uint8Array, uint32: Uint32Array, float32: Float32Array, float64: Float64Array };

const LOST = "The server does not answer. If it has ended, start it again.";

/** The server's reason for not answering a query. Unlike a lost connection, it would say so again. */
class Refusal extends Error {}

let serverName = null; // of the one that gave the page its first answer
let isReloading = false;

/** The inverse of `packing.pack`. */
async function unpack(stream) {
  const buffer = await new Response(stream.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
  const length = new DataView(buffer).getUint32(0, true);
  const text = new TextDecoder().decode(new Uint8Array(buffer, 8, length));
  const revive = (_, v) => (v?.array ? new ARRAYS[v.array](buffer, 8 + length + v.start, v.size) : v);
  return Vue.markRaw(JSON.parse(text, revive));
}

async function ask(query) {
  if (SAVED) {
    const text = atob(SAVED[query.what === "local" ? `local ${query.mode}` : query.what]);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return unpack(new Blob([bytes]).stream());
  }
  const words = new URLSearchParams(location.search); // with the token, if there is one
  for (const [name, value] of Object.entries({ ...query, server: serverName })) {
    if (value !== null) words.set(name, value);
  }
  const lost = () => Promise.reject(new Error(LOST));
  const response = await fetch(`answer?${words}`).catch(lost);
  if (response.status === 400) throw new Refusal(await response.text());
  if (response.status === 403) throw new Error(await response.text());
  const answer = await (response.ok ? unpack(response.body).catch(lost) : lost());
  if (answer.restarted) {
    if (!isReloading) location.reload();
    isReloading = true;
    throw new Error("The server was started again, and this page is out of date.");
  }
  serverName ??= answer.server;
  return answer;
}
