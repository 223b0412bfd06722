import assert from "node:assert/strict";
import { test } from "node:test";

import { Chat } from "../src/chat.js";
import { clean, isolated } from "../src/text.js";

const ANN = { id: 1, name: "Ann" };
const chat = (fill) => new Chat({ room: "room", secret: fill ? new Uint8Array(32).fill(fill) : null });
const texts = ({ messages }) => messages.map(({ text }) => text);

test("a sealed message is read once, and only as its author's", async () => {
  const [ann, bob] = [chat(7), chat(7)];
  const said = await ann.write(ANN, "hello, ελλάδα");
  assert.doesNotMatch(atob(said.text.replaceAll("-", "+").replaceAll("_", "/")), /hello/);
  await bob.read({ ...ANN, id: 2 }, said);
  await bob.read({ ...ANN, name: "Eve" }, said);
  assert.deepEqual(texts(bob), []);
  await bob.read(ANN, said);
  await bob.read(ANN, said);
  await bob.read(ANN, { ...said, key_info: `${said.key_info}=` });
  await bob.read(ANN, await ann.write(ANN, "again"));
  assert.deepEqual(texts(bob), ["hello, ελλάδα", "again"]);
});

test("a message under another secret, a plain one or a broken one is dropped", async () => {
  const [bob, plain, said] = [chat(7), chat(null), await chat(7).write(ANN, "hello")];
  await bob.read(ANN, await chat(8).write(ANN, "hello"));
  await bob.read(ANN, await plain.write(ANN, "hello"));
  for (const text of ["", "A", "/w", "_w", said.text.slice(0, -4)]) await bob.read(ANN, { ...said, text });
  await plain.read(ANN, said);
  assert.deepEqual([...texts(bob), ...texts(plain)], []);
});

test("only the newest messages are kept, and no blank one", async () => {
  const plain = chat(null);
  for (let number = 1; number <= 600; number++) await plain.read(ANN, { text: `${number}` });
  await plain.read(ANN, { text: " \n\u202e\u200b\u3164" });
  assert.deepEqual([plain.messages.length, plain.messages[0].number, texts(plain).at(-1)], [500, 101, "600"]);
  assert.equal(await plain.write(ANN, "\t"), null);
});

test("words become one bounded line that can't turn or cover what is around it", () => {
  assert.equal(clean("\0a\nb\u202ec\u2069d\ud800"), "a b c d");
  assert.equal(clean(`e${"\u0301".repeat(90)}`), `e${"\u0301".repeat(4)}`);
  assert.equal(clean("😀".repeat(5000)), "😀".repeat(1000));
  assert.equal(clean("שלום 👩‍👧 tiếng"), "שלום 👩‍👧 tiếng");
  assert.equal(isolated(`\u2069${"x".repeat(99)}`), `\u2068${"x".repeat(39)}…\u2069`);
});
