/**
 * What all NameNodes switch together: safe mode, the guard on lost history, and the hosts files.
 */
@NullMarked
package dev.varve.namenode.blocks.control;

import org.jspecify.annotations.NullMarked;
