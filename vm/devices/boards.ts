import type { Board, BoardContext } from './device.js';
import { createKncBoard } from './knc/board.js';
import { createPcBoard } from './pc/board.js';

export const createBoard = (context: BoardContext): Board =>
  context.config.machine === 'knc' ? createKncBoard(context) : createPcBoard(context);
