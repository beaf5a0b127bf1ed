// The coupler has a block for each input and output, and for its registers.

import { plant } from "../../../../console/store.js";

/** @import { Drawing } from "../../../../console/cabinet.js" */

/** @type {Drawing} */
export default {
  titles: { reg: "Registers", rx: "Received" },
  warning(devices) {
    if (!devices.some(({ name }) => plant.tags.get(`${name}.simulated`)?.value === true)) return null;
    return { title: "Simulated outputs", words: "A device is putting out a value that was given by hand." };
  },
};
