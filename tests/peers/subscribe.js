// An independent OPC UA subscriber for tests, built on node-opcua.
// Usage: node subscribe.js URL NAMESPACE_URI STRING_ID
// Prints a line of JSON, {time, value, statusCode}, for each notification, until its input is closed.
"use strict";
const { once } = require("node:events");
const opcua = require("node-opcua");
const { runClient } = require("./client");

const [url, namespaceUri, id] = process.argv.slice(2);
runClient(url, namespaceUri, async (session, idOf) => {
  const closed = once(process.stdin.resume(), "end");
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 50,
    requestedMaxKeepAliveCount: 20,
    requestedLifetimeCount: 2000,
    publishingEnabled: true,
  });
  const item = opcua.ClientMonitoredItem.create(
    subscription,
    { nodeId: idOf(id), attributeId: opcua.AttributeIds.Value },
    { samplingInterval: 0, queueSize: 100, discardOldest: true },
    opcua.TimestampsToReturn.Both,
  );
  item.on("changed", ({ sourceTimestamp, value, statusCode }) => {
    const line = { time: sourceTimestamp, value: value.value, statusCode: statusCode.value };
    process.stdout.write(`${JSON.stringify(line)}\n`);
  });
  await Promise.race([closed, once(item, "err").then(([reason]) => Promise.reject(new Error(reason)))]);
  return null;
});
