import { optimisedAfter } from '../ir/host.js';
import { loadIced } from './iced-package.js';

/** More than it takes iced-x86 to build its tables, which it does only once. */
const SET_UP_BYTES = 2e8;

export const { iced, FORM_NAMES, MNEMONICS } = optimisedAfter(SET_UP_BYTES, loadIced);
