// A P-NET node has a block for each channel.

/** @import { Drawing } from "../../../../console/cabinet.js" */

/** @type {Drawing} */
export default {
  address: ({ identity }) => (identity.node ? `node ${identity.node}` : null),
  hiddenFacts: ["functions"],
};
