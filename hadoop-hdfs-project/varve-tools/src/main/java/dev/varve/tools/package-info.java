/**
 * The {@code hdfs} command and the servers that it runs. Start at the table in {@code Subcommands}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.tools;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
