/**
 * Runs the bodies of calls, and adds what they all share: safe mode, prerequisites, the retry cache
 * and the audit log. Start at {@code CallRunner}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.ops.runner;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
