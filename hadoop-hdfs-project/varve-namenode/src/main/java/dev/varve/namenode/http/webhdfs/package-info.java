/** Apache's WebHDFS operations, and Varve's own beside them. */
@NullMarked
package dev.varve.namenode.http.webhdfs;

import org.jspecify.annotations.NullMarked;
