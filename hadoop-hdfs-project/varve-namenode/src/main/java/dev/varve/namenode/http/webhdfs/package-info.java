/** Apache's WebHDFS operations, and Varve's own beside them. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.http.webhdfs;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
