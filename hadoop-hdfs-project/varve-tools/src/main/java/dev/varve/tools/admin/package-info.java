/**
 * The {@code hdfs dfsadmin} command. {@code VarveAdmin} runs Varve's options and passes the others
 * to Apache's DFSAdmin. Start at the table in {@code AdminCommands}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.tools.admin;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
