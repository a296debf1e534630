// An independent OPC UA client for tests, built on node-opcua, that tries the less basic services.
// Usage: node services.js URL FOLDER_ID VARIABLE_ID FROM TO AT
// The ids are strings in the namespace urn:streamavg. Prints one JSON object.
"use strict";
const { once } = require("node:events");
const { promisify } = require("node:util");
const opcua = require("node-opcua");
const { runClient } = require("./client");

const { Source, Server } = opcua.TimestampsToReturn;
const stamps = (value) => ({ source: Boolean(value.sourceTimestamp), server: Boolean(value.serverTimestamp) });
const shown = (value) => ({ value: value.value.value, source: value.sourceTimestamp, server: value.serverTimestamp });

async function browseInPages(session, nodeId) {
  session.requestedMaxReferencesPerNode = 3;
  const pages = [await session.browse({ nodeId, referenceTypeId: "Organizes", browseDirection: 0, resultMask: 63 })];
  while (pages.at(-1).continuationPoint?.length) {
    pages.push(await session.browseNext(pages.at(-1).continuationPoint, false));
  }
  return pages.map((page) => page.references.map((reference) => reference.browseName.name));
}

async function history(session, nodeId, historyReadDetails, timestampsToReturn) {
  const request = { historyReadDetails, timestampsToReturn, releaseContinuationPoints: false, nodesToRead: [{ nodeId }] };
  const [result] = (await session.historyRead(new opcua.HistoryReadRequest(request))).results;
  if (!result.statusCode.isGood()) throw new Error(`HistoryRead: ${result.statusCode.name}`);
  return result.historyData;
}

// The time stamps of the first notification, and of the first after the item has asked for the other kind.
async function monitor(session, nodeId) {
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, publishingEnabled: true });
  const wanted = { nodeId, attributeId: opcua.AttributeIds.Value };
  const item = opcua.ClientMonitoredItem.create(subscription, wanted, { queueSize: 10 }, Source);
  const [first] = await once(item, "changed");
  await item.modify({ queueSize: 10 }, Server);
  await item.setMonitoringMode(opcua.MonitoringMode.Disabled);
  const [[second]] = await Promise.all([once(item, "changed"), item.setMonitoringMode(opcua.MonitoringMode.Reporting)]);
  return { toldBySource: stamps(first), toldAfterModify: stamps(second) };
}

const [url, folder, variable, from, to, at] = process.argv.slice(2);
runClient(url, "urn:streamavg", async (session, idOf) => {
  const node = idOf(variable);
  const standard = async (name) => (await session.read({ nodeId: opcua.VariableIds[`Server_${name}`] })).value.value;
  const range = { startTime: new Date(from), endTime: new Date(to), numValuesPerNode: 0, returnBounds: false };
  const raw = await history(session, node, new opcua.ReadRawModifiedDetails({ ...range, isReadModified: false }), Server);
  const old = await history(session, node, new opcua.ReadRawModifiedDetails({ ...range, isReadModified: true }), Source);
  const atTime = await history(session, node, new opcua.ReadAtTimeDetails({ reqTimes: [new Date(at)] }), Source);
  const nodesToRead = [{ nodeId: node, attributeId: opcua.AttributeIds.Value }];
  const read = await promisify(session.performMessageTransaction.bind(session))(new opcua.ReadRequest({ timestampsToReturn: Server, nodesToRead }));
  return {
    locales: await standard("ServerCapabilities_LocaleIdArray"),
    profiles: await standard("ServerCapabilities_ServerProfileArray"),
    servers: await standard("ServerArray"),
    continuationPoints: {
      browse: await standard("ServerCapabilities_MaxBrowseContinuationPoints"),
      history: await standard("ServerCapabilities_MaxHistoryContinuationPoints"),
    },
    pages: await browseInPages(session, idOf(folder)),
    unknownNode: (await session.browse(idOf("absent"))).statusCode.name,
    readByServer: stamps(read.results[0]),
    ...(await monitor(session, node)),
    firstByServer: shown(raw.dataValues[0]),
    atTime: shown(atTime.dataValues[0]),
    modified: old.dataValues.map((value, n) => [value.value.value, opcua.HistoryUpdateType[old.modificationInfos[n].updateType]]),
  };
});
