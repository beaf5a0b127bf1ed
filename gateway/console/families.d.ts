// The gateway generates `families.js` from its list of families, in `src/serve/http/console.rs`.

import { Drawing } from "./cabinet.js";

export const FAMILIES: { types: string[]; drawing: Drawing }[];
