// Connects node-opcua to a server without security, for the clients beside this file.
"use strict";
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");
const opcua = require("node-opcua");

async function withSession(url, namespaceUri, work) {
  const pki = fs.mkdtempSync(path.join(os.tmpdir(), "client-pki-"));
  process.on("exit", () => fs.rmSync(pki, { recursive: true, force: true }));
  const client = opcua.OPCUAClient.create({
    endpointMustExist: false,
    securityMode: opcua.MessageSecurityMode.None,
    securityPolicy: opcua.SecurityPolicy.None,
    connectionStrategy: { maxRetry: 0 },
    clientCertificateManager: new opcua.OPCUACertificateManager({ rootFolder: pki }),
  });
  await client.connect(url);
  try {
    const session = await client.createSession();
    const index = (await session.readNamespaceArray()).indexOf(namespaceUri);
    if (index < 0) throw new Error(`the server has no namespace ${namespaceUri}`);
    const result = await work(session, (id) => new opcua.NodeId(opcua.NodeIdType.STRING, id, index));
    await session.close();
    return result;
  } finally {
    await client.disconnect();
  }
}

// Calls work(session, idOf), prints its result as JSON, and ends the process. idOf makes a string's node id.
exports.runClient = (url, namespaceUri, work) => {
  console.log = console.error; // node-opcua logs to stdout; keep that for the JSON
  withSession(url, namespaceUri, work).then(
    (result) => process.stdout.write(`${JSON.stringify(result)}\n`, () => process.exit(0)),
    (error) => {
      console.error(error.stack);
      process.exit(1);
    },
  );
};
